// An eighth of a sphere with the radii 1 and 5.
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 5, 0, Pi / 2, Pi / 2};
Sphere(2) = {0, 0, 0, 1};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
