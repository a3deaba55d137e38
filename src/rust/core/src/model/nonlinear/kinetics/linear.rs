//! The part of a system that can be solved exactly.
//!
//! A state belongs to it if its slope is a sum of such states, with coefficients that are free of the states and of
//! time. States that feed each other form a *block*. A block must be a tree whose edges run both ways, as compartments
//! that exchange a drug are, since its rates are then real. A loop is left to the solver, with all that it feeds.

use super::equations::{Coded, Equations};
use super::sheet::Sheet;
use crate::model::nonlinear::op::Op;
use crate::numeric::order::sort_by;
use std::collections::BTreeMap;
use std::ops::Range;

/// For each state in a sum, the register of the sheet that has its coefficient. `None` stands for the constant term.
type Sum = BTreeMap<Option<usize>, usize>;

/// The system `x′ = Ax + u`. Rows and columns are places in `states`.
#[derive(Clone, Debug)]
pub struct Linear {
    /// Compartments, in such an order that a block feeds only later ones.
    pub states: Vec<usize>,
    /// For each compartment, its place among those.
    pub places: Vec<Option<usize>>,
    pub blocks: Vec<Range<usize>>,
    /// The edges of the trees, each from a state to a later one, in the order of those.
    pub edges: Vec<(usize, usize)>,
    /// Each row with each column of another block that feeds it in the end, the nearest first.
    pub fed: Vec<(usize, usize)>,
    /// The row, the column and the output of the sheet of each entry of `A`; with no column, of `u`.
    pub entries: Vec<(usize, Option<usize>, usize)>,
    /// A bit for each parameter that they or the initial amounts depend on.
    pub depends: u64,
    /// The equations of the other states, if there are any.
    pub rest: Option<Equations>,
}

/// What an instruction makes of the `sums` in the earlier registers, if that is a sum too.
fn sum_of((op, args): Coded, sums: &[Option<Sum>], sheet: &mut Sheet) -> Option<Sum> {
    let arg = |j: usize| sums[args[j] as usize].as_ref();
    let free = |j: usize| arg(j).filter(|sum| sum.len() == 1)?.get(&None).copied();
    let zero = sheet.emit(Op::Constant(0.0), &[]);
    let mut scaled = |sum: &Sum, by: usize| {
        sum.iter().map(|(&state, &own)| (state, sheet.emit(op, &[own, by]))).collect::<Sum>()
    };
    let (test, a, b) = match op {
        Op::Multiply if free(0).is_some() => return Some(scaled(arg(1)?, free(0)?)),
        Op::Multiply | Op::Divide => return Some(scaled(arg(0)?, free(1)?)),
        Op::Add | Op::Subtract => (None, arg(0)?, arg(1)?),
        Op::Select => (Some(free(0)?), arg(1)?, arg(2)?),
        _ => return None,
    };
    let joined = |state: &Option<usize>| {
        let sides = [a, b].map(|sum| sum.get(state).copied().unwrap_or(zero));
        (*state, sheet.emit(op, &Vec::from_iter(test.into_iter().chain(sides))))
    };
    Some(a.keys().chain(b.keys()).map(joined).collect())
}

/// For each state, its slope as a sum, if it is one.
fn slopes(equations: &Equations, sheet: &mut Sheet) -> Vec<Option<Sum>> {
    let (n, one) = (equations.states(), sheet.emit(Op::Constant(1.0), &[]));
    let mut sums: Vec<Option<Sum>> = (0..n).map(|state| Some(Sum::from([(Some(state), one)]))).collect();
    sums.push(None);
    sums.extend(sheet.outputs[n..].iter().map(|&constant| Some(Sum::from([(None, constant)]))));
    for &instruction in &equations.instructions {
        sums.push(sum_of(instruction, &sums, sheet));
    }
    equations.slopes.iter().map(|&at| sums[at].clone()).collect()
}

impl Linear {
    /// Adds the coefficients to the outputs of the `body`, whose first ones are the initial amounts and the constants.
    pub fn find(equations: &Equations, body: &mut Sheet) -> Option<Self> {
        let mut sheet = body.clone();
        let (n, slopes) = (equations.states(), slopes(equations, &mut sheet));
        let uses =
            |i: usize, j: usize| i != j && slopes[i].as_ref().is_some_and(|sum| sum.contains_key(&Some(j)));
        let mut needs: Vec<Vec<bool>> =
            (0..n).map(|i| (0..n).map(|j| i == j || uses(i, j)).collect()).collect();
        for (k, i) in (0..n).flat_map(|k| (0..n).map(move |i| (k, i))) {
            (0..n).for_each(|j| needs[i][j] |= needs[i][k] && needs[k][j]);
        }
        let block = |i: usize| Vec::from_iter((0..n).filter(|&j| needs[i][j] && needs[j][i]));
        let is_tree = |block: &[usize]| {
            let pairs = || block.iter().flat_map(|&i| block.iter().map(move |&j| (i, j)));
            pairs().all(|(i, j)| uses(i, j) == uses(j, i))
                && pairs().filter(|&(i, j)| uses(i, j)).count() == 2 * (block.len() - 1)
        };
        let is_fit: Vec<bool> = (0..n).map(|i| slopes[i].is_some() && is_tree(&block(i))).collect();
        let mut roots =
            Vec::from_iter((0..n).filter(|&i| block(i)[0] == i && (0..n).all(|j| is_fit[j] || !needs[i][j])));
        sort_by(&mut roots, |&i| needs[i].iter().filter(|&&needed| needed).count());

        let (mut states, mut blocks, mut edges) = (Vec::new(), Vec::new(), Vec::new());
        for root in roots {
            let (first, members) = (states.len(), block(root));
            states.push(root);
            for parent in first..first + members.len() {
                for &child in &members {
                    if uses(child, states[parent]) && !states.contains(&child) {
                        edges.push((parent, states.len()));
                        states.push(child);
                    }
                }
            }
            blocks.push(first..states.len());
        }
        let m = states.len();
        let rest = (m < n).then(|| equations.given(&states));
        // Steps would be too long to find where a switch that depends on a linear state is thrown.
        if m == 0 || rest.as_ref().is_some_and(Equations::switches_by_given) {
            return None;
        }
        let places: Vec<Option<usize>> = (0..n).map(|i| states.iter().position(|&own| own == i)).collect();
        let is_fed = |&(i, j): &(usize, usize)| needs[states[i]][states[j]] && !needs[states[j]][states[i]];
        let fed = (0..m).flat_map(|i| (0..i).rev().map(move |j| (i, j))).filter(is_fed).collect();
        let mut entries = Vec::new();
        for (row, &state) in states.iter().enumerate() {
            for (column, &register) in slopes[state].iter().flatten() {
                entries.push((row, column.and_then(|j| places[j]), sheet.outputs.len()));
                sheet.outputs.push(register);
            }
        }
        let depends = sheet.depends_of(entries.iter().map(|entry| entry.2).chain(states.iter().copied()));
        *body = sheet;
        Some(Self { states, places, blocks, edges, fed, entries, depends, rest })
    }

    pub fn has_inflows(&self) -> bool {
        self.entries.iter().any(|entry| entry.1.is_none())
    }
}
