image: map-f8fd93200f7a0e00.png
mode: trinary
resolution: 0.30000000000000004
origin: [333333333.3333333, -2.0, 0.7]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
