// An ellipsoid centred on the origin, with the half-axes a, b and c along x, y and z. Lengths are in metres.
SetFactory("OpenCASCADE");
DefineConstant[ a = 150, b = 75, c = 75, size = 8 ];

If (a <= 0 || b <= 0 || c <= 0)
  Error("a, b and c must be positive");
  Abort;
EndIf

Sphere(1) = {0, 0, 0, c};
Dilate {{0, 0, 0}, {a / c, b / c, 1}} { Volume{1}; }
Physical Surface("ellipsoid") = Surface{:};

Mesh.MeshSizeMax = size;
