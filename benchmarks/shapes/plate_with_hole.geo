// A quarter of a slab, four hole diameters wide, with a hole of radius 1.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 12, 4, 1};
Cylinder(2) = {0, 0, -1, 0, 0, 3, 1};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
