// The catenoid r = waist cosh(z / waist), centred on the origin. Lengths are in metres.
SetFactory("OpenCASCADE");
DefineConstant[ waist = 60, height = 120, size = 7 ];

If (waist <= 0 || height <= 0 || height > 6 * waist)
  Error("waist and height must be positive, and height at most six waists");
  Abort;
EndIf

// Closer towards the ends, where a spline is least sure.
For i In {0:80}
  z = -height / 2 * Cos(Pi * i / 80);
  Point(i + 1) = {waist * Cosh(z / waist), 0, z};
EndFor
Spline(1) = {1:81};
Delete { Point{2:80}; }
swept[] = Extrude {{0, 0, 1}, {0, 0, 0}, 2 * Pi} { Curve{1}; };

far = 100 * waist;
Physical Curve("bottom") = Curve In BoundingBox {-far, -far, -height, far, far, -height / 4};
Physical Curve("top") = Curve In BoundingBox {-far, -far, height / 4, far, far, height};
Physical Surface("catenoid") = Surface{:};

Mesh.MeshSizeMax = size;
