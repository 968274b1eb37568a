// A stadium-shaped ring with a Gaussian hill midway along its left straight. Lengths are in metres.
DefineConstant[
  length = 2000, // of each straight, along y
  inner_radius = 70,
  outer_radius = 230,
  hill_height = 24.4,
  hill_width = 11.2,
  size = 41
];

If (length <= 0 || inner_radius <= 0 || hill_width <= 0)
  Error("length, inner_radius and hill_width must be positive");
  Abort;
EndIf
If (inner_radius >= outer_radius)
  Error("inner_radius (%g) must be below outer_radius (%g)", inner_radius, outer_radius);
  Abort;
EndIf

Point(1) = {0,  length / 2, 0};
Point(2) = {0, -length / 2, 0};
radii[] = {inner_radius, outer_radius};
For side In {0:1}
  r = radii[side];
  n = 10 * (side + 1);
  Point(n)     = { r, -length / 2, 0};
  Point(n + 1) = { r,  length / 2, 0};
  Point(n + 2) = { 0,  length / 2 + r, 0};
  Point(n + 3) = {-r,  length / 2, 0};
  Point(n + 4) = {-r, -length / 2, 0};
  Point(n + 5) = { 0, -length / 2 - r, 0};
  Line(n) = {n, n + 1};
  Circle(n + 1) = {n + 1, 1, n + 2};
  Circle(n + 2) = {n + 2, 1, n + 3};
  Line(n + 3) = {n + 3, n + 4};
  Circle(n + 4) = {n + 4, 2, n + 5};
  Circle(n + 5) = {n + 5, 2, n};
  Curve Loop(n) = {n:n + 5};
EndFor
Plane Surface(1) = {20, 10};

Physical Curve("inner") = {10:15};
Physical Curve("outer") = {20:25};
Physical Surface("track") = {1};

// Gmsh meshes the plan, and the loader lifts every node to this height.
hill_x = -(inner_radius + outer_radius) / 2;
surface_height = "hill_height * exp(-((x - hill_x)^2 + y^2) / (2 * hill_width^2))";

Field[1] = Ball;
Field[1].XCenter = hill_x;
Field[1].Radius = 2 * hill_width;
Field[1].Thickness = 90;
Field[1].VIn = size * Min(1, hill_width / 80);
Field[1].VOut = size;
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = size;
