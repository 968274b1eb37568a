// A sphere centred on the origin. Lengths are in metres.
SetFactory("OpenCASCADE");
DefineConstant[ radius = 100, size = 6.7 ];

If (radius <= 0)
  Error("radius must be positive");
  Abort;
EndIf

Sphere(1) = {0, 0, 0, radius};
Physical Surface("sphere") = {1};

Mesh.MeshSizeMax = size;
