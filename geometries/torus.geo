// A torus about the z axis, centred on the origin. Lengths are in metres.
SetFactory("OpenCASCADE");
DefineConstant[ major_radius = 100, minor_radius = 40, size = 9 ];

If (minor_radius <= 0 || major_radius <= minor_radius)
  Error("minor_radius must be positive, and below major_radius");
  Abort;
EndIf

Torus(1) = {0, 0, 0, major_radius, minor_radius};
Physical Surface("torus") = {1};

Mesh.MeshSizeMax = size;
