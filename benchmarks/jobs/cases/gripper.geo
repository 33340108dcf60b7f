// Two pneumatic fingers in section, in mm. Each has four chambers, and a stiff layer on its inside.
SetFactory("OpenCASCADE");
For side In {-1:1:2}
  base = news;
  Rectangle(base) = {8.5 * side, 0, 0, 2 * side, -31.2};
  For i In {0:3}
    wall = news;
    Rectangle(wall) = {8.5 * side, -8 * i, 0, 8 * side, -7.2};
    base = BooleanUnion{ Surface{base}; Delete; }{ Surface{wall}; Delete; };
    chamber = news;
    Rectangle(chamber) = {10 * side, -8 * i - 1.1, 0, 5 * side, -5};
    base = BooleanDifference{ Surface{base}; Delete; }{ Surface{chamber}; Delete; };
  EndFor
  Rectangle(news) = {8 * side, 0, 0, 0.5 * side, -31.2};
EndFor
Coherence;
layer[] = {};
air[] = {};
For side In {-1:1:2}
  layer[] += Surface In BoundingBox{8.25 * side - 0.3, -32, -1, 8.25 * side + 0.3, 1, 1};
  For i In {0:3}
    air[] += Curve In BoundingBox{12.5 * side - 2.6, -8 * i - 6.2, -1, 12.5 * side + 2.6, -8 * i - 1, 1};
  EndFor
EndFor
rubber[] = Surface{:};
rubber[] -= layer[];
Physical Surface("rubber") = {rubber[]};
Physical Surface("layer") = {layer[]};
Physical Curve("air") = {air[]};
Mesh.MeshSizeMax = 1.2;
