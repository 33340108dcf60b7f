{{ header }}

      recursive subroutine umat(stress, statev, ddsdde, sse, spd, scd,
     &  rpl, ddsddt, drplde, drpldt, stran, dstran, time, dtime, temp,
     &  dtemp, predef, dpred, cmname, ndi, nshr, ntens, nstatv, props,
     &  nprops, coords, drot, pnewdt, celent, dfgrd0, dfgrd1, noel, npt,
     &  layer, kspt, jstep, kinc)
      implicit none
      character(80) cmname
      integer ndi, nshr, ntens, nstatv, nprops, noel, npt, layer, kspt,
     &  jstep(4), kinc
      double precision stress(ntens), statev(*), ddsdde(ntens,ntens),
     &  sse, spd, scd, rpl, ddsddt(*), drplde(*), drpldt, stran(*),
     &  dstran(*), time(2), dtime, temp, dtemp, predef(*), dpred(*),
     &  props(*), coords(3), drot(3,3), pnewdt, celent, dfgrd0(3,3),
     &  dfgrd1(3,3)

      integer, parameter :: nt = {{ count }}
C     Abaqus's order of components is 11, 22, 33, 12, 13, 23.
      integer, parameter :: row(6) = (/ 1, 2, 3, 1, 1, 2 /)
      integer, parameter :: col(6) = (/ 1, 2, 3, 2, 3, 3 /)
C     This keeps compilers from warning of unused arguments.
      integer unused
      double precision t(nt+1), F(3,3), P(3,3), A(3,3,3,3), dF(3,3),
     &  dP(3,3), psi, volume
      integer m, n, i, j, k, l, given
{% if "parameters" in features %}
      double precision fields(nt)
{% endif %}
{% if "frames" in features %}
      double precision Q(3,3), G(3,3), one(3,3)
{% endif %}
{% if "memory" in features %}
      integer, parameter :: ns = {{ size }}
      double precision next(ns)
{% endif %}

      unused = kind(statev) + kind(spd) + kind(scd) + kind(rpl)
     &  + kind(ddsddt) + kind(drplde) + kind(drpldt) + kind(stran)
     &  + kind(dstran) + kind(time) + kind(dtime) + kind(temp)
     &  + kind(dtemp) + kind(predef) + kind(dpred) + kind(cmname)
     &  + kind(nshr) + kind(nstatv) + kind(props) + kind(coords)
     &  + kind(drot) + kind(celent) + kind(dfgrd0) + kind(noel)
     &  + kind(npt) + kind(layer) + kind(kspt) + kind(jstep)
     &  + kind(kinc)
      if (ndi /= 3) call pann_stop(
     &  'the UMAT does not serve plane stress or shells.')
      if (jstep(3) /= 1) call pann_stop(
     &  'the UMAT needs large strains: give each step NLGEOM=YES.')
{% if "memory" in features %}
      if (nstatv < 9 + ns) call pann_stop(
     &  'the law has memory: give *DEPVAR with {{ 9 + size }}.')
{% endif %}

      given = nprops
{% if "anisotropic" in features %}
      if (nprops == 6 .or. nprops == nt + 6) given = nprops - 6
{% endif %}
      t = 0d0
      if (nt == 0 .and. given > 1) call pann_stop(
     &  'wrong number of constants: see the header.')
{% if "parameters" in features %}
C     Abaqus does not tell if a field is defined. If not, it is zero.
      n = merge(nt, 1, given == 0)
      fields(1:n) = predef(1:n) + dpred(1:n)
      if (.not. minval(abs(fields(1:n))) > 0d0) n = 0
      call pann_setting(given, props, n, fields, t)
{% endif %}

      F = dfgrd1
      volume = dot_product(F(:,1), cross(F(:,2), F(:,3)))
      if (.not. volume > 0d0) then
        call cut_back
        return
      end if
{% if "frames" in features %}

C     Under an orientation, DROT is the identity. Abaqus then passes
C     F Q, where F leads from the first axes to the present ones, and Q
C     is how far those have turned. They follow each increment's
C     rotation, so F is a pure stretch of the last F, which is G. That
C     makes Q the rotation of G^T F Q.
      one = 0d0
      do n = 1, 3
        one(n,n) = 1d0
      end do
      if (maxval(abs(drot - one)) < 1d-13) then
        G = dfgrd0
        if (nstatv >= 9) G = one + reshape(statev(1:9), (/ 3, 3 /))
        Q = matmul(transpose(G), dfgrd1)
        call keep_rotation(Q)
        if (nstatv < 9 .and. maxval(abs(Q - one)) > 1d-9) call
     &    pann_stop('under an orientation, give *DEPVAR with 9.')
        G = transpose(Q)
        F = matmul(dfgrd1, G)
      end if
      if (nstatv >= 9) statev(1:9) = reshape(F - one, (/ 9 /))
{% endif %}
{% if "anisotropic" in features %}

      if (given < nprops) then
        Q(:,1) = props(nprops-5:nprops-3)
        Q(:,2) = props(nprops-2:nprops)
        Q(:,3) = cross(Q(:,1), Q(:,2))
        Q(:,2) = cross(Q(:,3), Q(:,1))
        if (.not. sum(Q(:,2)**2) > 0d0) call pann_stop(
     &    'the two axes must span a plane.')
        do n = 1, 3
          Q(:,n) = Q(:,n) / sqrt(sum(Q(:,n)**2))
        end do
        G = F
        F = matmul(G, Q)
      end if
{% endif %}

{% if "memory" in features %}
      call pann_law(F, t, psi, P, A, (/ dtime /), statev(10:9+ns), next)
{% else %}
      call pann_law(F, t, psi, P, A)
{% endif %}
      if (.not. abs(psi) + sum(abs(P)) < huge(psi)) then
        call cut_back
        return
      end if
      sse = psi
{% if "memory" in features %}
      statev(10:9+ns) = next
      scd = next(1)
{% endif %}

C     The stress is Cauchy's, P F^T / J. The tangent is that of the
C     Jaumann rate of P F^T, over J: its change for dF = D F.
      do n = 1, ntens
        k = row(n)
        l = col(n)
        stress(n) = dot_product(P(k,:), F(l,:)) / volume
        dF = 0d0
        dF(k,:) = 0.5d0 * F(l,:)
        dF(l,:) = dF(l,:) + 0.5d0 * F(k,:)
        dP = 0d0
        do j = 1, 3
          dP = dP + 0.5d0 * (A(:,:,k,j) * F(l,j) + A(:,:,l,j) * F(k,j))
        end do
        do m = 1, n
          i = row(m)
          j = col(m)
          ddsdde(m,n) = sum(dP(i,:)*F(j,:) + P(i,:)*dF(j,:)) / volume
          ddsdde(n,m) = ddsdde(m,n)
        end do
      end do

      contains

      function cross(x, y)
      double precision x(3), y(3), cross(3)
      cross(1) = x(2) * y(3) - x(3) * y(2)
      cross(2) = x(3) * y(1) - x(1) * y(3)
      cross(3) = x(1) * y(2) - x(2) * y(1)
      end function

{% if "frames" in features %}
C     Newton's method for the polar decomposition.
      subroutine keep_rotation(R)
      double precision R(3,3), change(3,3)
      integer count
      do count = 1, 100
        change(:,1) = cross(R(:,2), R(:,3))
        change(:,2) = cross(R(:,3), R(:,1))
        change(:,3) = cross(R(:,1), R(:,2))
        change = 0.5d0 * (change / dot_product(R(:,1), change(:,1)) - R)
        R = R + change
        if (maxval(abs(change)) < 1d-9) exit
      end do
      end subroutine

{% endif %}
C     The point is inverted: ask for a smaller step.
      subroutine cut_back
      pnewdt = min(pnewdt, 0.25d0)
      ddsdde = 0d0
      do n = 1, ntens
        ddsdde(n,n) = 1d0
      end do
      end subroutine
      end subroutine

{{ law }}
