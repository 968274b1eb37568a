// A flat rectangle centred on the origin, periodic along x and along y. Lengths are in metres.
DefineConstant[ length = 300, width = 300, size = 9 ];

If (length <= 0 || width <= 0)
  Error("length and width must be positive");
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
Plane Surface(1) = {1};

Periodic Curve {2} = {4} Translate {length, 0, 0};
Periodic Curve {3} = {1} Translate {0, width, 0};
Physical Curve("left") = {4};
Physical Curve("right") = {2};
Physical Curve("bottom") = {1};
Physical Curve("top") = {3};
Physical Surface("plane") = {1};

Mesh.MeshSizeMax = size;
