// A quarter of a thick tube along z, with radii 1 and 2, as curved hexahedra:  gmsh -3 tube.geo
DefineConstant[ N = 8, length = 1 ];

Point(1) = {0, 0, 0};
Point(2) = {1, 0, 0};
Point(3) = {2, 0, 0};
Point(4) = {0, 2, 0};
Point(5) = {0, 1, 0};
Line(1) = {2, 3};
Circle(2) = {3, 1, 4};
Line(3) = {4, 5};
Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Transfinite Curve{1:4} = N + 1;
Transfinite Surface{1};
Recombine Surface{1};
tube[] = Extrude {0, 0, length} { Surface{1}; Layers{1}; Recombine; };

Physical Volume("wall") = {tube[1]};
Physical Surface("inner") = {tube[5]};
Physical Surface("outer") = {tube[3]};
Mesh.ElementOrder = 2;
