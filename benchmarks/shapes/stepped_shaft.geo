// A shaft along y that steps from the radius 15 to 10 with a fillet of 2: its section, or a quarter.
SetFactory("OpenCASCADE");
DefineConstant[ solid = 1 ];
Rectangle(1) = {0, 0, 0, 15, 70};
Rectangle(2) = {10, 30, 0, 10, 50, 2};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
If (solid) Extrude {{0, 1, 0}, {0, 0, 0}, -Pi / 2} { Surface{3}; } EndIf
