"""The design matrix of a logit's terms."""

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.models.terms import Terms
from discrim_assets.stats.coded_design import Category, CodedDesign


def design_matrix(terms: Terms, loans: pd.DataFrame) -> CodedDesign:
    """Its columns follow `terms.names`."""
    amounts = np.ones((1 + len(terms.amounts), len(loans)))
    for row, amount in enumerate(terms.amounts, 1):
        amounts[row] = amount.standardised(loans)
    categories = [Category(factor.codes(loans), len(factor.levels)) for factor in terms.factors]
    return CodedDesign.of(amounts, categories)
