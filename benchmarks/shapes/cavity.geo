// An eighth of a cube around a spherical cavity of radius 1.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 10, 10, 10};
Sphere(2) = {0, 0, 0, 1};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
