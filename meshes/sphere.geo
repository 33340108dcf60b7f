// The upper half of a thick sphere with radii 1 and 2, for axisymmetry:  gmsh -2 sphere.geo
DefineConstant[ N = 8 ];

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
Transfinite Curve{1, -3} = N + 1 Using Progression 3^(1 / N);
Transfinite Curve{2, 4} = N + 1;
Transfinite Surface{1};
Recombine Surface{1};

Physical Surface("wall") = {1};
Physical Curve("equator") = {1};
Physical Curve("outer") = {2};
Physical Curve("inner") = {4};
Mesh.ElementOrder = 2;
