// A plate with a central hole, to be pulled along x. Lengths are in mm.
// Groups: plate; left, right, hole.
SetFactory("OpenCASCADE");
DefineConstant[ length = 100, width = 40, thickness = 4, radius = 5, size = 4, fine = 1 ];

Box(1) = {-length / 2, -width / 2, -thickness / 2, length, width, thickness};
Cylinder(2) = {0, 0, -thickness, 0, 0, 2 * thickness, radius};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };

e = 1e-4 * length;
Physical Volume("plate") = {3};
Physical Surface("left") = Surface In BoundingBox{-length, -width, -thickness, -length / 2 + e, width, thickness};
Physical Surface("right") = Surface In BoundingBox{length / 2 - e, -width, -thickness, length, width, thickness};
Physical Surface("hole") = Surface In BoundingBox{-radius - e, -radius - e, -thickness, radius + e, radius + e, thickness};

Field[1] = MathEval;
Field[1].F = Sprintf("%.12f + 0.3 * abs(sqrt(x^2 + y^2) - %.12f)", fine, radius);
Background Field = 1;
Mesh.MeshSizeMax = size;
Mesh.MeshSizeExtendFromBoundary = 0;
