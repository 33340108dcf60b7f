C     The law, with its weights. It keeps nothing between calls.
      recursive subroutine pann_law({{ arguments }})
      implicit double precision (v)
{{ declarations }}
      if (.false.) v0 = t(1){{ " + dt(1)" if "dt" in arguments }}
{{ body }}

      contains
{% if "matvec" in features %}

      subroutine pann_product(m, n, W, x, y)
      integer m, n, j
      double precision W(m,n), x(n), y(m)
      y = 0d0
      do j = 1, n
        y = y + W(:,j) * x(j)
      end do
      end subroutine
{% endif %}
{% if "softplus" in features %}

C     log(1 + exp(z)), where e = exp(-|z|). The last term restores what
C     1 + e has rounded off.
      double precision function pann_softplus(z, e)
      double precision z, e, d
      d = 1d0 + e
      pann_softplus = max(z, 0d0) + log(d) + (e - (d - 1d0))
      end function
{% endif %}
{% if "sigmoid" in features %}

C     1 / (1 + exp(-z)), where e = exp(-|z|).
      double precision function pann_sigmoid(z, e)
      double precision z, e
      pann_sigmoid = merge(1d0, e, z > 0d0) / (1d0 + e)
      end function
{% endif %}
      end subroutine
