//! The `risk_free` setting, and the names that cash and excess returns go by.

use super::Definition;
use crate::base::error::{Result, refuse};

/// In small letters, without spaces or punctuation.
fn bare(name: &str) -> String {
    name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Whether a column is named like the return of cash, such as `RF` or `t_bill`.
pub fn is_named_like_rate(name: &str) -> bool {
    const NAMES: [&str; 12] =
        ["rf", "rfr", "rfrate", "rfret", "rfree", "cash", "bills", "sofr", "libor", "fedfunds", "tb3ms", "dtb3"];
    let bare = bare(name);
    !is_named_like_excess(name)
        && (NAMES.contains(&&*bare) || bare.starts_with("riskfree") || bare.starts_with("tbill"))
}

/// Whether a column is named like a return over cash, such as `Mkt-RF` or `market_excess`.
pub fn is_named_like_excess(name: &str) -> bool {
    const ENDINGS: [&str; 6] = ["mktrf", "marketrf", "rmrf", "minusrf", "exret", "xsret"];
    let bare = bare(name);
    bare.contains("excess")
        || ENDINGS.iter().any(|ending| bare.ends_with(ending))
        || name.to_lowercase().ends_with("-rf")
}

impl Definition {
    /// `risk_free`, if it is a number.
    pub fn yearly_rate(&self) -> Option<f64> {
        self.risk_free.as_ref()?.trim().parse().ok()
    }

    /// Whether anything is taken off the returns.
    pub fn has_cash(&self) -> bool {
        self.risk_free.is_some() && self.yearly_rate() != Some(0.0)
    }

    pub fn check_cash(&self) -> Result<()> {
        if self.has_cash() && !self.score.is_of_returns() {
            refuse!("needs the score mean_return, log_return, sharpe or alpha");
        }
        if let Some(rate) = self.yearly_rate().filter(|rate| rate.abs() >= 1.0 || rate.is_nan()) {
            refuse!("is {rate}; a number is a rate for a year, between -1 and 1, such as 0.05 for 5%");
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_and_excess_returns_are_told_by_their_names() {
        let kind = |name| (is_named_like_rate(name), is_named_like_excess(name));
        assert_eq!(["RF", "t_bill", "Risk-Free Rate", "TB3MS"].map(kind), [(true, false); 4]);
        assert_eq!(["Mkt-RF", "mkt_rf", "market_excess", "SPY-rf"].map(kind), [(false, true); 4]);
        assert_eq!(["perf", "cash_flow", "SPY", "surf"].map(kind), [(false, false); 4]);
    }
}
