// Half of a pneumatic finger in mm, cut along its plane of symmetry y = 0:  gmsh -3 finger.geo
// A row of chambers, which share one pressure, lies between a floor and a thin roof.
SetFactory("OpenCASCADE");
DefineConstant[ chambers = 12, h = 3.5 ];

x[] = {0, 2};
For i In {1:chambers}
  x[] += {2 + 8 * i - 2, 2 + 8 * i};
EndFor
y[] = {0, 5, 7};
z[] = {0, 3, 11, 13};

// Blocks on this grid, but for the chambers, so that hexahedra fill it.
For i In {0:#x[] - 2}
  For j In {0:1}
    For k In {0:2}
      If (i % 2 == 0 || j == 1 || k != 1)
        Box(newv) = {x[i], y[j], z[k], x[i + 1] - x[i], y[j + 1] - y[j], z[k + 1] - z[k]};
      EndIf
    EndFor
  EndFor
EndFor
Coherence;
curves[] = Curve{:};
For i In {0:#curves[] - 1}
  b[] = BoundingBox Curve{curves[i]};
  Transfinite Curve{curves[i]} = Ceil((b[3] - b[0] + b[4] - b[1] + b[5] - b[2]) / h - 0.01) + 1;
EndFor
Transfinite Surface{:};
Recombine Surface{:};
Transfinite Volume{:};

e = 0.01;
skin[] = Abs(CombinedBoundary { Volume{:}; });
inside[] = Surface In BoundingBox {2 - e, -e, 3 - e, x[#x[] - 2] + e, 5 + e, 11 + e};
cut[] = Surface In BoundingBox {-e, -e, -e, x[#x[] - 1] + e, e, 13 + e};
shared[] = Surface{:};
shared[] -= {skin[]};
inside[] -= {cut[], shared[]};

Physical Volume("finger") = Volume{:};
Physical Surface("chambers") = {inside[]};
Physical Surface("symmetry") = {cut[]};
Physical Surface("root") = Surface In BoundingBox {-e, -e, -e, e, 7 + e, 13 + e};
