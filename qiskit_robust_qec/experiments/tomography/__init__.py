"""Designing a code from process tomography of a backend. Private."""
