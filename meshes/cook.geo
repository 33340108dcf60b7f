// Cook's membrane in mm, as N x N x 1 hexahedra:  gmsh -3 -setnumber N 16 cook.geo
DefineConstant[ N = 16 ];

Point(1) = {0, 0, 0};
Point(2) = {48, 44, 0};
Point(3) = {48, 60, 0};
Point(4) = {0, 44, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Transfinite Curve{1:4} = N + 1;
Transfinite Surface{1};
Recombine Surface{1};
slab[] = Extrude {0, 0, 1} { Surface{1}; Layers{1}; Recombine; };

Physical Volume("membrane") = {slab[1]};
Physical Surface("clamp") = {slab[5]};
Physical Surface("loaded") = {slab[3]};
Physical Surface("sides") = {1, slab[0]};
