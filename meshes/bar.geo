// A bar along x with a unit square section about the x-axis, as hexahedra:  gmsh -3 bar.geo
// It serves as the stretched bar, the twisted bar and the bent beam. N cells lie across it.
DefineConstant[ N = 3, length = 5, along = 4 * N ];

Point(1) = {0, -0.5, -0.5};
edge[] = Extrude {0, 1, 0} { Point{1}; Layers{N}; };
face[] = Extrude {0, 0, 1} { Curve{edge[1]}; Layers{N}; Recombine; };
bar[] = Extrude {length, 0, 0} { Surface{face[1]}; Layers{along}; Recombine; };

Physical Volume("bar") = {bar[1]};
Physical Surface("root") = {face[1]};
Physical Surface("tip") = {bar[0]};
Physical Surface("sides") = {bar[{2:5}]};
