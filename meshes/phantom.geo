// A quarter of a tissue phantom in mm, with a spherical inclusion below a loaded pad, as curved
// tetrahedra:  gmsh -3 phantom.geo
SetFactory("OpenCASCADE");
DefineConstant[ h = 3 ];

Box(1) = {0, 0, 0, 30, 30, 30};
Sphere(2) = {0, 0, 17, 7, -Pi / 2, Pi / 2, Pi / 2};
Disk(100) = {0, 0, 30, 8};
Rectangle(101) = {0, 0, 30, 30, 30};
BooleanIntersection(102) = { Surface{100}; Delete; }{ Surface{101}; Delete; };
BooleanFragments{ Volume{1}; Delete; }{ Volume{2}; Surface{102}; Delete; }

e = 0.1;
inclusion[] = Volume In BoundingBox {-1, -1, 9, 8, 8, 25};
tissue[] = Volume{:};
tissue[] -= {inclusion[]};
pad[] = Surface In BoundingBox {-e, -e, 30 - e, 8 + e, 8 + e, 30 + e};
Physical Volume("inclusion") = {inclusion[]};
Physical Volume("tissue") = {tissue[]};
Physical Surface("pad") = {pad[]};

MeshSize{:} = 3 * h;
MeshSize{ PointsOf{ Volume{inclusion[]}; Surface{pad[]}; } } = h;
Mesh.ElementOrder = 2;
