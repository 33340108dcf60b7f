// A unit cube of three layers along y, as hexahedra:  gmsh -3 layers.geo
// N cells lie along each edge of a layer.
DefineConstant[ N = 2 ];
heights[] = {0.3, 0.45, 0.25};

Point(1) = {0, 0, 0};
edge[] = Extrude {1, 0, 0} { Point{1}; Layers{N}; };
face[] = Extrude {0, 0, 1} { Curve{edge[1]}; Layers{N}; Recombine; };
top = face[1];
For i In {0:2}
  layer[] = Extrude {0, heights[i], 0} { Surface{top}; Layers{N}; Recombine; };
  top = layer[0];
  Physical Volume(Sprintf("layer %g", i + 1)) = {layer[1]};
EndFor

Physical Surface("bottom") = {face[1]};
Physical Surface("top") = {top};
