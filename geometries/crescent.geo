// A crescent-shaped cell like Toxoplasma: a spindle along x, whose tips are raised by `bend`. In micrometres.
SetFactory("OpenCASCADE");
DefineConstant[ length = 5, width = 2, bend = 1.2, size = 0.11 ];

If (width <= 0 || length < width)
  Error("width must be positive, and no more than length");
  Abort;
EndIf

Ellipse(1) = {0, 0, 0, length / 2, width / 2, 0, Pi};
Extrude {{1, 0, 0}, {0, 0, 0}, 2 * Pi} { Curve{1}; }
Physical Surface("cell") = Surface{:};
surface_height = "bend * (2 * x / length)^2";

// Raising the tips stretches their triangles.
Field[1] = MathEval;
Field[1].F = Sprintf("%g / (1 + 1.5 * (x / %g)^4)", size, length / 2);
Background Field = 1;
Mesh.MeshSizeMax = size;
// Or the seam would spread the tips' size over the whole cell.
Mesh.MeshSizeExtendFromBoundary = 0;
