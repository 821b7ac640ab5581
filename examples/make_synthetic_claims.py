"""Write synthetic_claims.csv: five years of invented claims, which describe no real insurer.

Claims arrive as a Poisson process at 120 a year, and their amounts are lognormal(mu=8.5, sigma=1.1).
"""

from pathlib import Path

import numpy as np

FIRST_DAY, LAST_DAY = np.datetime64("2019-01-01"), np.datetime64("2023-12-31")
YEARS, RATE, MU, SIGMA = 5, 120, 8.5, 1.1


def main() -> None:
    generator = np.random.default_rng(2019)
    count = generator.poisson(RATE * YEARS)
    dates = np.sort(generator.choice(np.arange(FIRST_DAY, LAST_DAY + np.timedelta64(1, "D")), count))
    amounts = generator.lognormal(MU, SIGMA, count)
    rows = [
        f"SYNTHETIC-{number:04d},{date},{amount:.2f}"
        for number, (date, amount) in enumerate(zip(dates, amounts, strict=True), start=1)
    ]
    target = Path(__file__).with_name("synthetic_claims.csv")
    target.write_text("\n".join(["claim_id,date,amount", *rows]) + "\n", newline="\n")


if __name__ == "__main__":
    main()
