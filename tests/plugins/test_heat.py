"""The heat kernel against quadrature, its differential equation and the method of images."""

import itertools

import numpy as np
import pytest

from benchmarks.memory_cohort import kernel
from tlsm_bids import Diagram, UsageError
from tlsm_plugins.kernels.heat import LADDER, coefficients, damping, modes


def simulated(seed, count):
    return Diagram(np.sort(np.random.default_rng(seed).random((count, 2))))


DIAGRAMS = [simulated(0, 7), simulated(1, 0), simulated(2, 3), Diagram([[0, 1], [0.5, 0.501]])]


def by_images(points, sources, sigma, mirror):
    """Gaussians of variance 2t at the sources and all their reflections in the three sides."""
    t, heat = sigma / 100**2, np.zeros(len(points))
    for sign, images in [(1, sources), (mirror, sources[:, ::-1])]:
        for flip in itertools.product((1, -1), repeat=2):
            for shift in itertools.product((-2, 0, 2), repeat=2):
                squared = np.square(points[:, None] - (images * flip + shift)).sum(axis=2)
                heat += sign * np.exp(-squared / (4 * t)).sum(axis=1) / (4 * np.pi * t)
    return heat


def test_the_reference_coefficients():
    found = coefficients(np.array([[0.2, 0.5], [0.3, 0.9]]), *np.tril_indices(3))
    expected = [2.82842712, 0.63037966, -1.58113883, -0.27009076, -0.07919222, -1.58113883]
    np.testing.assert_allclose(found, expected, atol=5e-9)


@pytest.mark.parametrize("dirichlet", [False, True])
def test_the_basis_is_orthonormal_on_the_triangle(dirichlet):
    nodes, weights = np.polynomial.legendre.leggauss(50)
    (u, y), (du, dy) = (np.meshgrid(each, each) for each in ((nodes + 1) / 2, weights / 2))
    m, n = modes(200, dirichlet)
    points = np.column_stack([(u * y).ravel(), y.ravel()])
    basis = np.array([coefficients(point[None], m, n, dirichlet) for point in points])
    assert len(m) > 30
    np.testing.assert_allclose(basis.T * (y * du * dy).ravel() @ basis, np.eye(len(m)), atol=1e-9)


def test_each_mode_decays_by_its_eigenvalue():
    (m, n), step = modes(300), 1e-4
    point = np.array([[0.23, 0.61]])
    around = coefficients(point + step * np.vstack([np.eye(2), -np.eye(2)]), m, n)
    laplacian = (around - 4 * coefficients(point, m, n)) / step**2
    rate = np.log(damping(m, n, 10)) / 0.001
    np.testing.assert_allclose(laplacian, rate * coefficients(point, m, n), atol=1e-3)


@pytest.mark.parametrize("sigma", [1, 10, 600])
@pytest.mark.parametrize(("boundary", "mirror"), [("neumann", 1), ("dirichlet", -1)])
def test_kernel_and_surfaces_equal_the_method_of_images(sigma, boundary, mirror):
    embedding = kernel(f"heat:sigma={sigma},boundary={boundary}").fit(DIAGRAMS)
    gram = [[by_images(a.bars, b.bars, sigma, mirror).sum() for a in DIAGRAMS] for b in DIAGRAMS]
    np.testing.assert_allclose(embedding.grams[0], gram, atol=2e-7 * np.max(gram))
    surfaces = embedding.surfaces()
    heights = [by_images(surfaces.points, each.bars, sigma, mirror) for each in DIAGRAMS]
    np.testing.assert_allclose(surfaces.values, heights, atol=2e-7 * np.max(heights))


def test_each_rung_of_the_ladder_is_that_bandwidths_kernel():
    fixed = [kernel(f"heat:sigma={sigma}").fit(DIAGRAMS).grams[0] for sigma in LADDER]
    np.testing.assert_allclose(kernel("heat:sigma=adaptive").fit(DIAGRAMS).grams, fixed, atol=1e-3)


def test_the_side_is_the_largest_finite_value_unless_given():
    endless = [Diagram([[0.2, 0.5], [0.8, np.inf]]), Diagram([[0.1, 0.3]])]
    assert kernel("heat").fit(endless).side == 0.8
    on_top = [Diagram([[0.1, 0.25], [0.4, 1]]), Diagram([[0.05, 0.15]])]
    given = kernel("heat:side=2").fit(endless)
    np.testing.assert_allclose(given.grams, kernel("heat").fit(on_top).grams, atol=1e-9)
    with pytest.raises(UsageError, match="cuts off"):
        kernel("heat:side=0.7").fit(endless)
