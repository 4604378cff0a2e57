// Stands in for three.js's renderer where there is no WebGL, as on many remote desktops: far triangles first.

class Painter {
  constructor(canvas) {
    Object.assign(this, { canvas, pen: canvas.getContext("2d") });
  }

  setSize(width, height) {
    Object.assign(this.canvas, { width, height });
  }

  render(scene, camera) {
    const { canvas, pen } = this;
    const faces = [];
    scene.updateMatrixWorld();
    scene.traverseVisible((mesh) => mesh.isMesh && this.project(mesh, camera, faces));
    faces.sort((a, b) => a.order - b.order || a.depth - b.depth);
    pen.fillStyle = scene.background.getStyle();
    pen.fillRect(0, 0, canvas.width, canvas.height);
    for (const { corners, colour, opacity } of faces) {
      pen.globalAlpha = opacity;
      pen.beginPath();
      for (const { x, y } of corners) pen.lineTo(x, y);
      pen.closePath();
      pen.fillStyle = pen.strokeStyle = colour;
      pen.fill();
      if (opacity === 1) pen.stroke();
    }
    pen.globalAlpha = 1;
  }

  project(mesh, camera, faces) {
    const { width, height } = this.canvas;
    const { index, attributes } = mesh.geometry;
    const view = camera.matrixWorldInverse.clone().multiply(mesh.matrixWorld);
    const points = Array.from({ length: attributes.position.count }, (_, k) =>
      new THREE.Vector3().fromBufferAttribute(attributes.position, k).applyMatrix4(view),
    );
    const pixels = points.map((point) => {
      const { x, y } = point.clone().applyMatrix4(camera.projectionMatrix);
      return { x: ((1 + x) * width) / 2, y: ((1 - y) * height) / 2 };
    });
    const [normal, light] = [new THREE.Vector3(), new THREE.Vector3(-0.3, 0.7, 0.65)];
    for (let first = 0; first < index.count; first += 3) {
      const own = [0, 1, 2].map((k) => index.getX(first + k));
      const [a, b, c] = own.map((k) => points[k]);
      const facesAway = THREE.Triangle.getNormal(a, b, c, normal).dot(a) > 0;
      if (Math.max(a.z, b.z, c.z) > -camera.near || (facesAway && !mesh.userData.mayBeOpen)) continue;
      if (facesAway) normal.negate();
      const colour = mesh.material.color.clone().multiplyScalar(0.72 + 0.33 * Math.max(normal.dot(light), 0));
      const depth = Math.min(a.z, b.z, c.z);
      const look = { colour: colour.getStyle(), opacity: mesh.material.opacity };
      faces.push({ order: mesh.renderOrder, depth, corners: own.map((k) => pixels[k]), ...look });
    }
  }
}
