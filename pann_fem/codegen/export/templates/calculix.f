{{ header }}

      recursive subroutine umat_user(amat, iel, iint, kode, elconloc,
     &  emec, emec0, beta, xokl, voj, xkl, vj, ithermal, t1l, dtime,
     &  time, ttime, icmd, ielas, mi, nstate_, xstateini, xstate, stre,
     &  stiff, iorien, pgauss, orab, pnewdt, ipkon)
      implicit none
      character(80) amat
      integer iel, iint, kode, ithermal(*), icmd, ielas, mi(*), nstate_,
     &  iorien, ipkon(*)
      double precision elconloc(*), emec(6), emec0(6), beta(6),
     &  xokl(3,3), voj, xkl(3,3), vj, t1l, dtime, time, ttime,
     &  xstateini(*), xstate(*), stre(6), stiff(21), pgauss(3),
     &  orab(7,*), pnewdt

      integer, parameter :: nt = {{ count }}
C     This keeps compilers from warning of unused arguments.
      integer unused
      double precision t(nt+1), C(6), Q(3,3), D(6,6), psi
      integer m, n
      logical sound
{% if "memory" in features %}
      integer, parameter :: ns = {{ size }}
      double precision next(ns)
      integer at
{% endif %}

      unused = kind(amat) + kind(iel) + kind(iint) + kind(elconloc)
     &  + kind(emec0) + kind(xokl) + kind(voj) + kind(xkl)
     &  + kind(ithermal) + kind(t1l) + kind(dtime) + kind(time)
     &  + kind(ttime) + kind(ielas) + kind(mi) + kind(nstate_)
     &  + kind(xstateini) + kind(xstate) + kind(iorien) + kind(pgauss)
     &  + kind(orab) + kind(ipkon) + kind(icmd)
      if (-kode - 100 /= nt .and. nt > 0) then
        write (*,*) '*ERROR in umat_user: the law needs', nt,
     &    'constants.'
        stop 201
      end if
      t = 0d0
{% if "parameters" in features %}
      t(1:nt) = elconloc(1:nt)
{% endif %}

C     The columns of Q are the material axes.
      C = 2d0 * emec
      Q = 0d0
      do n = 1, 3
        C(n) = C(n) + 1d0
        Q(n,n) = 1d0
      end do
{% if "anisotropic" in features %}
      if (iorien > 0) call transformatrix(orab(1,iorien), pgauss, Q)
{% endif %}
      sound = vj > 0d0
{% if "memory" in features %}
      if (nstate_ < ns) then
        write (*,*) '*ERROR in umat_user: give *DEPVAR with', ns
        stop 201
      end if
      at = nstate_ * (iint - 1 + mi(1) * (iel - 1))
      if (sound) call pann_green(C, Q, t, psi, stre, D, sound,
     &  (/ dtime /), xstateini(at+1:at+ns), next)
      if (sound) xstate(at+1:at+ns) = next
{% else %}
      if (sound) call pann_green(C, Q, t, psi, stre, D, sound)
{% endif %}
      if (.not. sound) then
C       The point is inverted: ask for a smaller step.
        pnewdt = 0.25d0
        return
      end if

C     As in CalculiX's own laws, an initial stress is taken off.
      stre = stre - beta
      do n = 1, 6
        do m = 1, n
          stiff(m+n*(n-1)/2) = D(m,n)
        end do
      end do
      end subroutine

{{ law }}
