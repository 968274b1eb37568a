// An open tube about the z axis, centred on the origin and periodic along z. Lengths are in metres.
SetFactory("OpenCASCADE");
DefineConstant[ radius = 50, length = 200, size = 11 ];

If (radius <= 0 || length <= 0)
  Error("radius and length must be positive");
  Abort;
EndIf

Circle(1) = {0, 0, -length / 2, radius};
swept[] = Extrude {0, 0, length} { Curve{1}; };

Periodic Curve {swept[0]} = {1} Translate {0, 0, length};
Physical Curve("bottom") = {1};
Physical Curve("top") = {swept[0]};
Physical Surface("cylinder") = {swept[1]};

Mesh.MeshSizeMax = size;
