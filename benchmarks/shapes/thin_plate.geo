// An eighth of a thin square plate with a hole of radius 1.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 8, 8, 0.15};
Cylinder(2) = {0, 0, -1, 0, 0, 2, 1};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
Mesh.MeshSizeFromCurvature = 50;
Mesh.MeshSizeMax = 1.5;
