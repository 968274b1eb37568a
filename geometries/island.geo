// An island with seven Gaussian hills. Lengths are in metres.
DefineConstant[
  relief = 1, // multiplies the height of every hill
  size = 17
];

coast[] = {
   -10,  230,   -46,  216,   -85,  229,  -126,  230,  -156,  202,  -170,  163,  -175,  122,  -169,   81,
  -152,   43,  -145,    2,  -155,  -38,  -168,  -77,  -171, -119,  -153, -156,  -122, -183,   -99, -217,
   -64, -234,   -27, -251,    12, -266,    53, -271,    95, -274,   136, -271,   170, -247,   183, -209,
   184, -167,   177, -126,   164,  -87,   147,  -49,   139,   -8,   146,   33,   160,   72,   169,  112,
   177,  153,   178,  195,   175,  236,   160,  274,   124,  293,    83,  287,    43,  283,     9,  267
};
// x, y, height, width
hills[] = {
  -54.3,   97.8, 32.4, 20.4,
  -43.4,  -65.3, 32.5, 24.3,
    0,     97.8, 26.9, 17.3,
   32.6,   43.5, 54.5, 17.2,
   43.5,  108.6, 26.9, 18.9,
   54.3, -119.6, 43.1, 21.8,
   65.2,  152.1, 32.1, 17.3
};

corners = #coast[] / 2;
For i In {1:corners}
  Point(i) = {coast[2 * i - 2], coast[2 * i - 1], 0};
EndFor
Spline(1) = {1:corners, 1};
Curve Loop(1) = {1};
Plane Surface(1) = {1};

Physical Curve("coast") = {1};
Physical Surface("island") = {1};

// Gmsh meshes the plan, finer at the hills, and the loader lifts every node to this height.
surface_height = "0";
count = #hills[] / 4;
For i In {1:count}
  hill[] = hills[{4 * i - 4:4 * i - 1}];
  surface_height = StrCat(surface_height, Sprintf(
    " + relief * %g * exp(-((x - %g)^2 + (y - %g)^2) / (2 * %g^2))", hill[2], hill[0], hill[1], hill[3]));
  Field[i] = Ball;
  Field[i].XCenter = hill[0];
  Field[i].YCenter = hill[1];
  Field[i].Radius = 1.5 * hill[3];
  Field[i].Thickness = 2 * hill[3];
  Field[i].VIn = 0.55 * size * Sqrt(hill[3] / hill[2]);
  Field[i].VOut = size;
EndFor
Field[count + 1] = Min;
Field[count + 1].FieldsList = {1:count};
Background Field = count + 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = size;
