// A plate, 4 x 2 x 0.25, with a hole of radius 0.4, as curved hexahedra:  gmsh -3 plate.geo
// N cells lie along each quarter of the hole.
DefineConstant[ N = 6 ];

Point(1) = {2, 1, 0};
For i In {0:3}
  c = Cos((2 * i + 1) * Pi / 4);
  s = Sin((2 * i + 1) * Pi / 4);
  Point(10 + i) = {2 + 0.4 * c, 1 + 0.4 * s, 0};
  Point(20 + i) = {2 + Sqrt(2) * c, 1 + Sqrt(2) * s, 0};
  Line(30 + i) = {10 + i, 20 + i};
EndFor
For i In {0:3}
  j = (i + 1) % 4;
  Circle(10 + i) = {10 + i, 1, 10 + j};
  Line(20 + i) = {20 + i, 20 + j};
  Curve Loop(1 + i) = {30 + i, 20 + i, -(30 + j), -(10 + i)};
  Plane Surface(1 + i) = {1 + i};
EndFor
Transfinite Curve{10:13, 20:23} = N + 1;
Transfinite Curve{30:33} = Ceil(2 * N / 3) + 1 Using Progression 1.3;
Transfinite Surface{1:4};
Recombine Surface{1:4};
left[] = Extrude {-1, 0, 0} { Curve{21}; Layers{Ceil(N / 2)}; Recombine; };
right[] = Extrude {1, 0, 0} { Curve{23}; Layers{Ceil(N / 2)}; Recombine; };
Extrude {0, 0, 0.25} { Surface{1:4, left[1], right[1]}; Layers{1}; Recombine; }

Physical Volume("plate") = Volume{:};
Mesh.ElementOrder = 2;
