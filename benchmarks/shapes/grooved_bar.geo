// Half of a round bar along y with a semicircular groove: its section, or a quarter of the solid.
SetFactory("OpenCASCADE");
DefineConstant[ fine = 0, solid = 1 ];
Rectangle(1) = {0, 0, 0, 6, 15}; Disk(2) = {6, 0, 0, 1};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
If (solid) Extrude {{0, 1, 0}, {0, 0, 0}, -Pi / 2} { Surface{3}; } EndIf
If (fine)
  Field[1] = MathEval;
  Field[1].F = Sprintf("%g * (1 + 1.2 * sqrt((sqrt(x^2 + z^2) - 5)^2 + y^2))", fine);
  Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;
EndIf
