C     The second Piola-Kirchhoff stress S and D = dS/dE, as tensor
C     components in the order 11, 22, 33, 12, 13, 23. C is I + 2 E in
C     that order, and the columns of Q are the material axes.
{% if "memory" in features %}
      recursive subroutine pann_green(C, Q, t, psi, S, D, sound, dt,
     &  old, next)
      implicit none
      double precision dt(1), old(*), next(*)
{% else %}
      recursive subroutine pann_green(C, Q, t, psi, S, D, sound)
      implicit none
{% endif %}
      double precision C(6), Q(3,3), t(*), psi, S(6), D(6,6)
      logical sound

      integer, parameter :: row(6) = (/ 1, 2, 3, 1, 1, 2 /)
      integer, parameter :: col(6) = (/ 1, 2, 3, 2, 3, 3 /)
      double precision U(3,3), W(3,3), F(3,3), P(3,3), A(3,3,3,3),
     &  whole(3,3), dF(3,3), dP(3,3), G(3,3)
      integer m, n, i, j, k, l

C     The law is objective, so any U with U^T U = C serves for F. This
C     one is triangular, and W is its inverse.
      do n = 1, 6
        G(row(n),col(n)) = C(n)
      end do
      U = 0d0
      W = 0d0
      do j = 1, 3
        do i = 1, j - 1
          U(i,j) = (G(i,j) - sum(U(:,i) * U(:,j))) / U(i,i)
        end do
        U(j,j) = G(j,j) - sum(U(:,j)**2)
        sound = U(j,j) > 0d0
        if (.not. sound) return
        U(j,j) = sqrt(U(j,j))
        do i = 1, j - 1
          W(i,j) = -sum(W(i,1:j-1) * U(1:j-1,j)) / U(j,j)
        end do
        W(j,j) = 1d0 / U(j,j)
      end do

      F = matmul(U, Q)
      call pann_law(F, t, psi, P, A{{ ", dt, old, next" if "memory" in features }})
      sound = abs(psi) + sum(abs(P)) < huge(psi)
      G = matmul(P, transpose(Q))
      whole = matmul(W, G)

C     The tangent comes from the change of S for dF = W^T dE.
      do n = 1, 6
        S(n) = whole(row(n),col(n))
        dF = 0d0
        dF(:,col(n)) = 0.5d0 * W(row(n),:)
        dF(:,row(n)) = dF(:,row(n)) + 0.5d0 * W(col(n),:)
        G = matmul(dF, Q)
        dP = 0d0
        do l = 1, 3
          do k = 1, 3
            dP = dP + A(:,:,k,l) * G(k,l)
          end do
        end do
        G = matmul(dP, transpose(Q)) - matmul(dF, whole)
        do m = 1, n
          D(m,n) = sum(W(row(m),:) * G(:,col(m)))
          D(n,m) = D(m,n)
        end do
      end do
      end subroutine
