// The section of an O-ring with a cord of 3 mm and a mean radius of 10 mm, for axisymmetry.
DefineConstant[h = 0.3];
SetFactory("OpenCASCADE");
Disk(1) = {10, 1.5, 0, 1.5};
Rotate {{0, 0, 1}, {10, 1.5, 0}, Pi / 2} { Surface{1}; }
Physical Surface("ring") = {1};
Mesh.MeshSizeMin = h;
Mesh.MeshSizeMax = h;
Mesh.ElementOrder = 2;
