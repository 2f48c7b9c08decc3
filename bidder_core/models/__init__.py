"""Bonsai trees and logit models: parsing, lowering to arrays, evaluation."""
