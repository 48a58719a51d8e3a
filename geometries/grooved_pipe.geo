// The axial section of a pipe along y, with a round groove in its bore at y = 0. Lengths are in mm.
// Groups: pipe; bore, middle, end.
SetFactory("OpenCASCADE");
DefineConstant[ inner = 40, outer = 50, length = 60, radius = 3, size = 2 ];

Rectangle(1) = {inner, 0, 0, outer - inner, length};
Disk(2) = {inner - radius / 2, 0, 0, radius};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };

e = 1e-4 * length;
Physical Surface("pipe") = {3};
Physical Curve("bore") = Curve In BoundingBox{0, -e, -e, inner + radius, length + e, e};
Physical Curve("middle") = Curve In BoundingBox{0, -e, -e, outer + e, e, e};
Physical Curve("end") = Curve In BoundingBox{0, length - e, -e, outer + e, length + e, e};

Mesh.MeshSizeMax = size;
Mesh.MeshSizeFromCurvature = 24;
