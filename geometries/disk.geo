// A flat disk centred on the origin. Lengths are in metres.
SetFactory("OpenCASCADE");
DefineConstant[ radius = 100, size = 6 ];

If (radius <= 0)
  Error("radius must be positive");
  Abort;
EndIf

Disk(1) = {0, 0, 0, radius};
Physical Curve("wall") = {1};
Physical Surface("disk") = {1};

Mesh.MeshSizeMax = size;
