"""The paper's formulas with dense matrices, written apart from the library's, to check it by."""

from decimal import Decimal, localcontext

import numpy as np


def constants(problem):
    """α, β and Γ̃_s."""
    alpha, beta = 1 / (2.0**problem.dl_bits - 1), 1 / (2.0**problem.ul_bits - 1)
    m, sinr = problem.rx_antennas, problem.sensing_sinr
    return alpha, beta, m * sinr * (1 + beta) * problem.sensing_noise / (m - sinr * beta)


def with_noise(vector, alpha):
    """A_k or B."""
    return np.outer(vector, vector.conj()) + alpha * np.diag(abs(vector) ** 2)


def matrix_c(problem, mu, lam, identity=1):
    alpha = constants(problem)[0]
    users = sum(m * with_noise(h, alpha) for m, h in zip(mu, problem.channels.T, strict=True))
    sensing = lam * with_noise(problem.target_channel, alpha)
    return identity * np.eye(problem.antennas) + users - sensing


def lowest_eigenvalue(problem, mu, lam, identity=1):
    """Of all the Z_k."""
    c = matrix_c(problem, mu, lam, identity)
    own = mu * (1 + 1 / np.asarray(problem.user_sinr))
    pairs = zip(own, problem.channels.T, strict=True)
    return min(np.linalg.eigvalsh(c - m * np.outer(h, h.conj()))[0] for m, h in pairs)


def holds_to_60_digits(problem, mu, lam):
    """Whether every Z_k ≻ 0, by Gaussian elimination on its real form in decimal arithmetic."""
    exact = np.vectorize(Decimal, otypes=[object])

    def outer(vector):
        x, y = exact(vector.real), exact(vector.imag)
        first, second = np.concatenate([x, y]), np.concatenate([-y, x])
        return np.outer(first, first) + np.outer(second, second)

    with localcontext(prec=60):
        alpha = 1 / (2 ** Decimal(problem.dl_bits) - 1)
        users = [Decimal(m) * outer(h) for m, h in zip(mu, problem.channels.T, strict=True)]
        signal = sum(users) - Decimal(lam) * outer(problem.target_channel)
        for own, sinr in zip(users, exact(np.full(len(mu), problem.user_sinr)), strict=True):
            z = signal + np.diag(1 + alpha * signal.diagonal()) - (1 + 1 / sinr) * own
            while len(z):
                if z[0, 0] <= 0:
                    return False
                z = z[1:, 1:] - np.outer(z[1:, 0], z[0, 1:] / z[0, 0])
    return True


def proven_bound(problem, solution):
    alpha, _, floor = constants(problem)
    mu, lam = solution.user_multipliers, solution.sensing_multiplier
    assert mu.min() >= 0 and lam >= 0
    value = (1 + alpha) * (np.sum(mu * problem.user_noise) + lam * floor)
    if mu @ np.linalg.norm(problem.channels, axis=0) ** 2 > 1e8:  # too large for dense eigenvalues
        return value if holds_to_60_digits(problem, mu, lam) else 0
    return value / (1 + max(0, -lowest_eigenvalue(problem, mu, lam)))


def assert_meets_p1(problem, solution):
    alpha, beta, _ = constants(problem)
    w, b, least = solution.beamformers, problem.target_channel, 1 - 1e-8
    for k, h in enumerate(problem.channels.T):
        heard = abs(h.conj() @ w) ** 2
        noise = np.broadcast_to(problem.user_noise, len(heard))[k]
        rest = np.delete(heard, k).sum() + abs(h) ** 2 @ solution.dl_noise + noise
        assert heard[k] / rest >= least * np.broadcast_to(problem.user_sinr, len(heard))[k]
    sent = np.linalg.norm(w, axis=1) ** 2
    echo = np.linalg.norm(b.conj() @ w) ** 2 + abs(b) ** 2 @ solution.dl_noise
    gain = np.mean(1 / (solution.ul_noise + problem.sensing_noise))
    assert echo * gain >= least * problem.sensing_sinr
    assert (solution.dl_noise >= least * alpha * sent).all()
    received = echo / problem.rx_antennas + problem.sensing_noise
    assert (solution.ul_noise >= least * beta * received).all()
    assert abs(solution.power / (sent.sum() + solution.dl_noise.sum()) - 1) < 1e-12


def assert_optimal(problem, solution, gap=1e-6):
    assert_meets_p1(problem, solution)
    bound = proven_bound(problem, solution)
    assert solution.lower_bound <= bound * (1 + 1e-8)
    assert solution.lower_bound >= solution.power * (1 - gap)


def assert_proves_infeasible(problem, error):
    if error.cause == "users":
        weights = error.proof * np.linalg.norm(problem.channels, axis=0) ** 2
        size = weights.sum() * (1 + constants(problem)[0])
        assert error.proof.min() >= 0 and error.proof.max() > 0
        assert lowest_eigenvalue(problem, error.proof, 0, identity=0) >= -2e-10 * size
    elif error.cause == "no echo":
        assert problem.sensing_sinr > 0 and not problem.target_channel.any()
    else:
        assert problem.sensing_sinr >= problem.rx_antennas * (2**problem.ul_bits - 1) * (1 - 1e-12)
