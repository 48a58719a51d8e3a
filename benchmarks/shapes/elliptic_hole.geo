// A quarter of a wide sheet with an elliptic hole whose half axes are 1 and 1/3.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 40, 40};
Disk(2) = {0, 0, 0, 1, 1 / 3};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
