// An L-shaped bracket: a wall plate on x = 0, and an arm along x with a pin hole. Lengths are in mm.
// Groups: bracket; wall, hole, tip.
SetFactory("OpenCASCADE");
DefineConstant[ arm = 60, height = 50, thickness = 8, width = 24, radius = 4, hole = 5, size = 5, fine = 1.2 ];

t = thickness;
Box(1) = {0, 0, 0, arm, t, width};
Box(2) = {0, 0, 0, t, height, width};
Box(3) = {0, 0, 0, t + radius, t + radius, width};
Cylinder(4) = {t + radius, t + radius, -width, 0, 0, 3 * width, radius};
Cylinder(5) = {arm - width / 2, -t, width / 2, 0, 3 * t, 0, hole};
BooleanUnion(6) = { Volume{1}; Delete; }{ Volume{2, 3}; Delete; };
BooleanDifference(7) = { Volume{6}; Delete; }{ Volume{4, 5}; Delete; };

e = 1e-4 * arm;
Physical Volume("bracket") = {7};
Physical Surface("wall") = Surface In BoundingBox{-e, -e, -e, e, height + e, width + e};
Physical Surface("tip") = Surface In BoundingBox{arm - e, -e, -e, arm + e, t + e, width + e};
Physical Surface("hole") = Surface In BoundingBox{arm - width / 2 - hole - e, -e, width / 2 - hole - e, arm - width / 2 + hole + e, t + e, width / 2 + hole + e};

Field[1] = MathEval;
Field[1].F = Sprintf("%.12f + 0.4 * sqrt((x - %.12f)^2 + (y - %.12f)^2)", fine, t + 0.6 * radius, t + 0.1 * radius);
Background Field = 1;
Mesh.MeshSizeMax = size;
Mesh.MeshSizeFromCurvature = 12;
Mesh.MeshSizeExtendFromBoundary = 0;
