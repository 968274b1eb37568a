// An open tube about the z axis, centred on the origin and periodic along z. Lengths are in metres.
DefineConstant[ radius = 50, length = 200, size = 11 ];

If (radius <= 0 || length <= 0)
  Error("radius and length must be positive");
  Abort;
EndIf

Point(1) = {0, 0, -length / 2};
Point(2) = {0, 0,  length / 2};
For i In {0:3}
  Point(10 + i) = {radius * Cos(i * Pi / 2), radius * Sin(i * Pi / 2), -length / 2};
  Point(20 + i) = {radius * Cos(i * Pi / 2), radius * Sin(i * Pi / 2),  length / 2};
  Line(30 + i) = {10 + i, 20 + i};
EndFor
For i In {0:3}
  next = (i + 1) % 4;
  Circle(10 + i) = {10 + i, 1, 10 + next};
  Circle(20 + i) = {20 + i, 2, 20 + next};
  Curve Loop(1 + i) = {10 + i, 30 + next, -(20 + i), -(30 + i)};
  Surface(1 + i) = {1 + i};
  Periodic Curve {20 + i} = {10 + i} Translate {0, 0, length};
EndFor

Physical Curve("bottom") = {10:13};
Physical Curve("top") = {20:23};
Physical Surface("cylinder") = {1:4};

Mesh.MeshSizeMax = size;
