{{ header }}

      recursive subroutine uhyper(bi1, bi2, aj, u, ui1, ui2, ui3, temp,
     &  noel, cmname, incmpflag, numstatev, statev, numfieldv, fieldv,
     &  fieldvinc, numprops, props)
      implicit none
      character(80) cmname
      integer noel, incmpflag, numstatev, numfieldv, numprops
      double precision bi1, bi2, aj, u(2), ui1(3), ui2(6), ui3(6), temp,
     &  statev(*), fieldv(*), fieldvinc(*), props(*)

      integer, parameter :: nt = {{ count }}
C     This keeps compilers from warning of unused arguments.
      integer unused
      double precision q(3), t(nt+1)

      unused = kind(temp) + kind(noel) + kind(cmname) + kind(numstatev)
     &  + kind(statev) + kind(numfieldv) + kind(fieldv)
     &  + kind(fieldvinc) + kind(numprops) + kind(props)

      t = 0d0
{% if "parameters" in features %}
      call pann_setting(numprops, props, numfieldv, fieldv, t)
{% endif %}

      q(1) = bi1
      q(2) = bi2
      q(3) = aj
      if (incmpflag == 1) q(3) = 1d0
      call pann_law(q, t, u, ui1, ui2, ui3)
      end subroutine

{{ law }}
