// An ellipsoid centred on the origin, with the half-axes a, b and c along x, y and z. Lengths are in metres.
SetFactory("OpenCASCADE");
DefineConstant[ a = 150, b = 75, c = 75, size = 8 ];

If (a <= 0 || b <= 0 || c <= 0)
  Error("a, b and c must be positive");
  Abort;
EndIf

// In quarters, since Gmsh now and then fails on a stretched sphere that is in one piece.
Circle(1) = {0, 0, 0, a, 0, Pi};
edge = 1;
For quarter In {1:4}
  swept[] = Extrude {{1, 0, 0}, {0, 0, 0}, Pi / 2} { Curve{edge}; };
  edge = swept[0];
EndFor
Coherence;
Dilate {{0, 0, 0}, {1, b / a, c / a}} { Surface{:}; }
Physical Surface("ellipsoid") = Surface{:};

Mesh.MeshSizeMax = size;
