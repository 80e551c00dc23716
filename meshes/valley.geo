// A shallow valley, 120 m wide and 160 m long, that falls to the south. Its z is the ground.
width = 120; length = 160; fall = 0.04; depth = 0.5;

For row In {0:1}
  For i In {0:8}
    Point(10 * row + i + 1) = {width * i / 8, length * row, fall * length * row + depth * (1 + Cos(Pi * i / 4)) / 2};
  EndFor
EndFor
Spline(1) = {1:9};
Line(2) = {9, 19};
Spline(3) = {19:11};
Line(4) = {11, 1};
Curve Loop(1) = {1:4};
Surface(1) = {1};
Mesh.MeshSizeMax = 1;
