// A 60 m plot on a 4% slope that falls to the west, with a finer mesh in the fenced square from 20 to 40 m.
fall = 0.04; outside = 1; inside = 0.5;
x[] = {0, 60, 60, 0, 20, 40, 40, 20};
y[] = {0, 0, 60, 60, 20, 20, 40, 40};

For i In {0:7}
  Point(i + 1) = {x[i], y[i], fall * x[i], i < 4 ? outside : inside};
EndFor
For i In {0:3}
  Line(i + 1) = {i + 1, (i + 1) % 4 + 1};
  Line(i + 5) = {i + 5, (i + 1) % 4 + 5};
EndFor
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};
Plane Surface(2) = {2};
