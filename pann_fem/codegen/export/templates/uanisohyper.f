{{ header }}

      recursive subroutine uanisohyper_strain(ebar, aj, ua, du1, du2,
     &  du3, temp, noel, cmname, incmpflag, ihybflag, ndi, nshr, ntens,
     &  numstatev, statev, numfieldv, fieldv, fieldvinc, numprops,
     &  props)
      implicit none
      character(80) cmname
      integer noel, incmpflag, ihybflag, ndi, nshr, ntens, numstatev,
     &  numfieldv, numprops
      double precision ebar(ntens), aj, ua(2), du1(ntens+1),
     &  du2((ntens+1)*(ntens+2)/2), du3((ntens+1)*(ntens+2)/2), temp,
     &  statev(*), fieldv(*), fieldvinc(*), props(*)

      integer, parameter :: nt = {{ count }}
C     This keeps compilers from warning of unused arguments.
      integer unused
      double precision t(nt+1), volume, step, psi, first(7), second(28)

      unused = kind(temp) + kind(noel) + kind(cmname) + kind(nshr)
     &  + kind(numstatev) + kind(statev) + kind(numfieldv)
     &  + kind(fieldv) + kind(fieldvinc) + kind(numprops) + kind(props)
      if (ndi /= 3) call pann_stop('it needs three direct strains.')
      t = 0d0
{% if "parameters" in features %}
      call pann_setting(numprops, props, numfieldv, fieldv, t)
{% endif %}

      volume = merge(1d0, aj, incmpflag == 1)
      call derivatives(volume, ua(1), du1, du2)
      ua(2) = ua(1)
      du3 = 0d0
      if (incmpflag == 1) return
      call derivatives(1d0, ua(2), first, second)
      if (ihybflag /= 1) return

C     Only the tangent of hybrid elements has the third derivatives.
      step = 1d-5 * volume
      call derivatives(volume + step, psi, first, du3)
      call derivatives(volume - step, psi, first, second)
      du3 = (du3 - second(1:size(du3))) / (2d0 * step)

      contains

C     Of U(ebar, J), with C = J^(2/3) (I + 2 ebar). Shears are tensor
C     components, in the strain and in the derivatives.
      subroutine derivatives(J, U, dU, ddU)
      double precision J, U, dU(*), ddU(*)
      double precision, parameter :: twice(6) = (/ 1, 1, 1, 2, 2, 2 /)
      double precision C(6), Q(3,3), S(6), D(6,6), dE(6), dS(6), x
      integer m, n, last
      logical sound

      x = J**(2d0 / 3d0)
      C = 0d0
      C(1:ntens) = 2d0 * ebar
      Q = 0d0
      do n = 1, 3
        C(n) = C(n) + 1d0
        Q(n,n) = 1d0
      end do
      C = x * C
      call pann_green(C, Q, t, U, S, D, sound)
      if (.not. sound) call pann_stop(
     &  'the strain is beyond all bounds: take smaller increments.')

C     The rates of E and of S in J.
      dE = twice * C / (3d0 * J)
      dS = matmul(D, dE)
      last = ntens * (ntens + 1) / 2
      do n = 1, ntens
        dU(n) = x * S(n)
        do m = 1, n
          ddU(m+n*(n-1)/2) = x * x * D(m,n)
        end do
        ddU(last+n) = x * (2d0 * S(n) / (3d0 * J) + dS(n))
      end do
      dU(ntens+1) = sum(S * dE)
      ddU(last+ntens+1) = sum((dS - S / (3d0 * J)) * dE)
      end subroutine
      end subroutine

{{ law }}
