// The periodic channel less a disk at the origin. Lengths are in metres.
DefineConstant[ length = 500, width = 100, radius = 15, size = 9 ];

If (length <= 0 || width <= 0 || radius <= 0)
  Error("length, width and radius must be positive");
  Abort;
EndIf
If (2 * radius >= Min(width, length))
  Error("an obstacle of radius %g does not fit in the channel. Keep radius below %g", radius, Min(width, length) / 2);
  Abort;
EndIf

Point(1) = {-length / 2, -width / 2, 0};
Point(2) = { length / 2, -width / 2, 0};
Point(3) = { length / 2,  width / 2, 0};
Point(4) = {-length / 2,  width / 2, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {4, 3};
Line(4) = {1, 4};
Curve Loop(1) = {1, 2, -3, -4};

Point(5) = {0, 0, 0};
For i In {0:3}
  Point(10 + i) = {radius * Cos(i * Pi / 2), radius * Sin(i * Pi / 2), 0};
EndFor
For i In {0:3}
  Circle(10 + i) = {10 + i, 5, 10 + (i + 1) % 4};
EndFor
Curve Loop(2) = {10:13};
Plane Surface(1) = {1, 2};

Periodic Curve {2} = {4} Translate {length, 0, 0};
Physical Curve("left") = {4};
Physical Curve("right") = {2};
Physical Curve("walls") = {1, 3};
Physical Curve("obstacle") = {10:13};
Physical Surface("channel") = {1};

// Finer at a small disk or a narrow gap, where a curved edge could otherwise fold its triangle.
gap = Min(width, length) / 2 - radius;
Field[1] = Ball;
Field[1].Radius = radius + Min(gap, radius);
Field[1].Thickness = 3 * size;
Field[1].VIn = Min(size, Min(0.7 * radius, Sqrt(gap * radius)));
Field[1].VOut = size;
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = size;
