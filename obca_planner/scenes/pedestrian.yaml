# Someone steps out from between two parked cars and crosses the aisle, just where the car would pass.
start: [-14, 8, 0]
goal: [0, 1.3, 1.5708]
margin: 0.3
bounds: [-20, -0.3, 14, 11.5]
obstacles:
  - circle: {center: [-4.2, 2], radius: 0.3}
    velocity: [0, 1.2]
  - polygon: [[-9.3, 0.2], [-7.5, 0.2], [-7.5, 4.8], [-9.3, 4.8]]
  - polygon: [[-6.5, 0.2], [-4.7, 0.2], [-4.7, 4.8], [-6.5, 4.8]]
  - polygon: [[-3.7, 0.2], [-1.9, 0.2], [-1.9, 4.8], [-3.7, 4.8]]
  - polygon: [[1.9, 0.2], [3.7, 0.2], [3.7, 4.8], [1.9, 4.8]]
  - polygon: [[4.7, 0.2], [6.5, 0.2], [6.5, 4.8], [4.7, 4.8]]
  - polygon: [[7.5, 0.2], [9.3, 0.2], [9.3, 4.8], [7.5, 4.8]]
