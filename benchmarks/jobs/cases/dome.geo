// A key of rubber, for axisymmetry: a plunger on a conical web, which stands on a ring. In mm.
fine = 0.14;
coarse = 0.5;
r[] = {0, 1.3, 1.3, 2.4, 3.9, 3.9, 5.5, 5.5, 4.33, 2.8, 2.8, 0};
z[] = {1.5, 1.5, 2.5, 2.5, 0.9, 0, 0, 0.9, 0.9, 2.55, 4.5, 4.5};
on_web[] = {0, 0, 0, 1, 1, 0, 0, 0, 1, 1, 0, 0};
For i In {0:11}
  Point(i + 1) = {r[i], z[i], 0, on_web[i] ? fine : coarse};
EndFor
For i In {1:12}
  Line(i) = {i, i % 12 + 1};
EndFor
Curve Loop(1) = {1:12};
Plane Surface(1) = {1};
Physical Surface("key") = {1};
