"""The stiffness of linear and quadratic tetrahedra: products, the diagonal and a local matrix.

The arguments are alike throughout. `nodes` has a row for each cell. `gradients` has those of the
shape functions on the reference cell, with shape (points, nodes, 3). `inverses` has each point's
inverse Jacobian times the root of its volume, and `lame` has each cell's lambda and mu.
"""

from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.jit import kernel
from fenicsplas._core.lanes import WIDTH, as_lanes


@kernel
def add_block_product(
    starts: Ints, columns: Ints, blocks: Any, u: Any, scale: float, out: Floats
) -> None:
    """Add `scale` times a matrix of 3 x 3 blocks times u to `out`, in the blocks' precision."""
    a = blocks.reshape(-1, 9)
    zero = blocks.dtype.type(0)
    for row in range(len(out)):
        fx = fy = fz = zero
        # Unsigned indices spare numba its check for negative ones.
        for k in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            j = np.uint32(columns[k])
            ux, uy, uz = u[j, 0], u[j, 1], u[j, 2]
            fx += a[k, 0] * ux + a[k, 1] * uy + a[k, 2] * uz
            fy += a[k, 3] * ux + a[k, 4] * uy + a[k, 5] * uz
            fz += a[k, 6] * ux + a[k, 7] * uy + a[k, 8] * uz
        out[row, 0] += scale * fx
        out[row, 1] += scale * fy
        out[row, 2] += scale * fz


@kernel
def add_quadratic_forces(
    nodes: Ints, gradients: Any, inverses: Any, lame: Any, u: Floats, out: Floats
) -> None:
    """Add K u to `out`. The cells come in batches, one to a SIMD lane, along the last axis."""
    inverse_lanes = as_lanes(inverses)
    lame_lanes = as_lanes(lame)
    cell_u = np.empty((10, 3, WIDTH), gradients.dtype)
    cell_forces = np.empty((10, 3, WIDTH), gradients.dtype)
    u_lanes = as_lanes(cell_u)
    forces = as_lanes(cell_forces)
    grad_u = as_lanes(np.empty((3, 3, WIDTH), gradients.dtype))
    for batch in range(len(nodes)):
        # Displacements are taken relative to the first node, so a translation costs no digits.
        for lane in range(WIDTH):
            first = nodes[batch, 0, lane]
            x, y, z = u[first, 0], u[first, 1], u[first, 2]
            for n in range(1, 10):
                node = nodes[batch, n, lane]
                moved = u[node, 0] - x, u[node, 1] - y, u[node, 2] - z
                cell_u[n, 0, lane], cell_u[n, 1, lane], cell_u[n, 2, lane] = moved
        lam, mu = lame_lanes[batch, 0], lame_lanes[batch, 1]
        zero = 0 * mu
        for n in range(10):
            for i in range(3):
                forces[n, i] = zero
        for q in range(len(gradients)):
            K = inverse_lanes[batch, q]
            N = gradients[q]
            for i in range(3):
                a = b = c = zero  # the derivatives of component i on the reference cell
                for n in range(1, 10):
                    a = a + u_lanes[n, i] * N[n, 0]
                    b = b + u_lanes[n, i] * N[n, 1]
                    c = c + u_lanes[n, i] * N[n, 2]
                for j in range(3):
                    grad_u[i, j] = a * K[0, j] + b * K[1, j] + c * K[2, j]
            pressure = lam * (grad_u[0, 0] + grad_u[1, 1] + grad_u[2, 2])
            for i in range(3):
                # Row i of the stress, pulled back to the reference cell.
                a, b, c = pressure * K[0, i], pressure * K[1, i], pressure * K[2, i]
                for j in range(3):
                    stress = mu * (grad_u[i, j] + grad_u[j, i])
                    a, b, c = a + stress * K[0, j], b + stress * K[1, j], c + stress * K[2, j]
                for n in range(10):
                    forces[n, i] = forces[n, i] + a * N[n, 0] + b * N[n, 1] + c * N[n, 2]
        for n in range(10):
            for lane in range(WIDTH):
                node = nodes[batch, n, lane]
                x = out[node, 0] + cell_forces[n, 0, lane]
                y = out[node, 1] + cell_forces[n, 1, lane]
                z = out[node, 2] + cell_forces[n, 2, lane]
                out[node, 0], out[node, 1], out[node, 2] = x, y, z


@kernel
def add_diagonal(
    nodes: Ints, gradients: Floats, inverses: Floats, lame: Floats, out: Floats
) -> None:
    """Add the diagonal of the stiffness to `out`, of shape (nodes, 3)."""
    for cell in range(len(nodes)):
        lam, mu = lame[cell, 0], lame[cell, 1]
        for q in range(len(gradients)):
            K = inverses[cell, q]
            for n in range(nodes.shape[1]):
                a, b, c = gradients[q, n, 0], gradients[q, n, 1], gradients[q, n, 2]
                xx = (a * K[0, 0] + b * K[1, 0] + c * K[2, 0]) ** 2
                yy = (a * K[0, 1] + b * K[1, 1] + c * K[2, 1]) ** 2
                zz = (a * K[0, 2] + b * K[1, 2] + c * K[2, 2]) ** 2
                for i, square in enumerate((xx, yy, zz)):
                    out[nodes[cell, n], i] += (lam + mu) * square + mu * (xx + yy + zz)


@kernel
def assemble_linear(
    nodes: Ints, inverses: Floats, lame: Floats, node_count: int
) -> tuple[Floats, Ints, Ints]:
    """Assemble the stiffness of linear displacements row by row, given the cells' four corners.

    Returns the 3 x 3 blocks, their columns and the start of each row.
    """
    # Sort the corners, numbered as 4 * cell + corner, by their node.
    bounds = np.zeros(node_count + 2, np.int32)
    for node in nodes.flat:
        bounds[node + 2] += 1
    for row in range(node_count):
        bounds[row + 2] += bounds[row + 1]
    corners = np.empty(nodes.size, np.int32)
    for corner, node in enumerate(nodes.flat):
        corners[bounds[node + 1]] = corner
        bounds[node + 1] += 1

    # Count the neighbours of each node.
    starts = np.zeros(node_count + 1, np.int32)
    last_seen_in = np.full(node_count, -1, np.int32)
    for row in range(node_count):
        starts[row + 1] = starts[row]
        for corner in corners[bounds[row] : bounds[row + 1]]:
            for n in range(4):
                column = nodes[corner // 4, n]
                if last_seen_in[column] != row:
                    starts[row + 1] += 1
                last_seen_in[column] = row

    blocks = np.zeros((starts[node_count], 3, 3))
    columns = np.empty(starts[node_count], np.int32)
    block_of = np.full(node_count, -1, np.int32)  # the latest block in each column
    used = 0
    g = np.empty((4, 3))  # the gradients of the four shape functions
    for row in range(node_count):
        for corner in corners[bounds[row] : bounds[row + 1]]:
            cell, m = corner // 4, corner % 4
            lam, mu = lame[cell, 0], lame[cell, 1]
            for q in range(inverses.shape[1]):
                for j in range(3):
                    for n in range(3):
                        g[n + 1, j] = inverses[cell, q, n, j]
                    g[0, j] = -g[1, j] - g[2, j] - g[3, j]
                for n in range(4):
                    column = nodes[cell, n]
                    if block_of[column] < starts[row]:
                        block_of[column] = used
                        columns[used] = column
                        used += 1
                    k = block_of[column]
                    shear = mu * (g[m, 0] * g[n, 0] + g[m, 1] * g[n, 1] + g[m, 2] * g[n, 2])
                    for i in range(3):
                        blocks[k, i, i] += shear
                        for j in range(3):
                            blocks[k, i, j] += lam * g[m, i] * g[n, j] + mu * g[m, j] * g[n, i]
    return blocks, columns, starts
