{% if "parameters" in features %}
C     t is in the constants, or else in the field variables.
      recursive subroutine pann_setting(nprops, props, nfields, fields,
     &  t)
      implicit none
      integer, parameter :: nt = {{ count }}
      integer nprops, nfields
      double precision props(*), fields(*), t(*)

      if (nprops == nt) then
        t(1:nt) = props(1:nt)
        if (nfields > 0) then
          if (abs(fields(1)) > 0d0 .and.
     &      abs(fields(1) - t(1)) > 1d-6 * abs(t(1))) call pann_stop(
     &      'a constant and field 1 both give t, and differ. For a '
     &      // 'graded part give no constants; else export with t.')
        end if
{% endif %}
{% if "nonzero" in features %}
        if (.not. abs(t(1)) > 0d0) call pann_stop(
     &    'the constant 0 is no value of t that was measured: give t.')
{% endif %}
{% if "parameters" in features %}
      else if (nprops > 0) then
        call pann_stop('wrong number of constants: see the header.')
      else if (nfields >= nt) then
        t(1:nt) = fields(1:nt)
      else
        call pann_stop('t has no value: give it as constants or as '
     &    // 'field variables. In a field, write 1e-20 for 0.')
      end if
      end subroutine

{% endif %}
      recursive subroutine pann_stop(message)
      implicit none
      character(*) message
      write (*,*) 'pann-fem: ', message
      stop 1
      end subroutine
