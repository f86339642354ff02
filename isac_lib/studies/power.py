"""The paper's claims about power (Figs. 4 and 6), judged from the rows of a sweep.

The paper gives no thresholds, so these are ours. Powers are compared drop by drop. A claim that
the table cannot test, for want of a method or a capacity, is left out.
"""

import pandas as pd

from isac_lib.studies.claim import Claim

EQUAL_DB = 0.1  # about 2 %, as PD stops within 1 % of the sensing target
FAR_BELOW_DB = 3.0  # half the power
MARGINAL_DB = 0.5  # about a tenth of the power
ROUNDING_DB = 1e-3  # above the six digits of a saved table
KNEE_MBPS = 60


def power_claims(table: pd.DataFrame) -> list[Claim]:
    """Fig. 4's claims, from a sweep over `sensing_sinr_db` with pd, sdr and separate.

    PD equals SDR if they are within `EQUAL_DB` on every problem that is not infeasible; a failure
    of either counts against it. Both are far below the separate design if, at every Γ_s, the
    worse of the two saves `FAR_BELOW_DB` or more on average.
    """
    rows = table.pivot(index=["sensing_sinr_db", "drop"], columns="method")
    status, power = rows["status"], rows["power_dbm"].astype(float)
    if not {"pd", "sdr"} <= set(status):
        return []
    both = status[["pd", "sdr"]]
    power = power[both.notna().all(axis=1) & (both != "infeasible").any(axis=1)]
    distance = (power["pd"] - power["sdr"]).abs()
    if distance.empty:
        return []
    statement, unsolved = "PD equals SDR", distance.isna().sum()
    if unsolved == len(distance):
        evidence = f"On each of {unsolved} problems, one of them failed."
        return [Claim(statement=statement, holds=False, evidence=evidence)]
    claims = [
        Claim(
            statement=statement,
            holds=bool((distance <= EQUAL_DB).all()),
            evidence=f"They are within {distance.max():.2f} dB on {distance.count()} problems "
            f"with Γs up to {distance.index.max()[0]:g} dB"
            + (f"; on {unsolved} more, one of them failed." if unsolved else "."),
        )
    ]
    if "separate" in power:
        saving = power["separate"] - power[["pd", "sdr"]].max(axis=1, skipna=False)
        mean = saving.groupby("sensing_sinr_db").mean()
        claims.append(
            Claim(
                statement="PD and SDR are far below the separate design",
                holds=bool((mean >= FAR_BELOW_DB).all()),
                evidence=f"They save {mean.min():z.1f} to {mean.max():z.1f} dB on average, "
                f"for Γs from {mean.index.min():g} to {mean.index.max():g} dB.",
            )
        )
    return claims


def fronthaul_claims(table: pd.DataFrame) -> list[Claim]:
    """Fig. 6's claims, from a sweep of one method over both capacities.

    Power falls if no step up in either capacity raises it on any drop or loses a solved drop, and
    the steps of each capacity save power on average. The gain beyond `KNEE_MBPS` is little if
    raising both from there to their largest values saves under `MARGINAL_DB` on average.
    """
    links = ["dl_capacity_mbps", "ul_capacity_mbps"]
    power = table.set_index([*links, "drop"])["power_dbm"].sort_index()
    down, up = (sorted(table[link].unique()) for link in links)
    claims = []
    if len(down) > 1 and len(up) > 1 and power.notna().any():
        steps, against, savings = 0, 0, []
        for link in links:
            curves = power.unstack(link).to_numpy()
            before, after = pd.Series(curves[:, :-1].ravel()), curves[:, 1:].ravel()
            fall = (before - after)[before.notna()]
            steps, against = steps + len(fall), against + (~(fall >= -ROUNDING_DB)).sum()
            savings.append(fall.mean())
        claims.append(
            Claim(
                statement="Power falls with either capacity",
                holds=bool(against == 0 and all(saving > ROUNDING_DB for saving in savings)),
                evidence=f"Of {steps:,} steps up in capacity, {against} raise a drop's power or "
                f"leave it unsolved; the mean step saves {savings[0]:z.2f} dB on the downlink and "
                f"{savings[1]:z.2f} dB on the uplink.",
            )
        )
    if KNEE_MBPS in down[:-1] and KNEE_MBPS in up[:-1]:
        saving = (power.loc[KNEE_MBPS, KNEE_MBPS] - power.loc[down[-1], up[-1]]).dropna()
        if len(saving):
            claims.append(
                Claim(
                    statement=f"Little gain beyond {KNEE_MBPS} Mbps",
                    holds=bool(saving.mean() < MARGINAL_DB),
                    evidence=f"Going on to {down[-1]:g} Mbps down and {up[-1]:g} up saves "
                    f"{saving.mean():z.2f} dB on average over {len(saving)} drops.",
                )
            )
    return claims
