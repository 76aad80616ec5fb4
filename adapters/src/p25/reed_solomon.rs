//! The shortened Reed-Solomon codes of TIA-102.BAAA, over GF(64) with x^6 + x + 1.
//!
//! A word is one 6-bit symbol to a byte, data first. The generator's roots are a^1 to a^parity.

const ORDER: usize = 63;

/// The powers of a, and their logarithms.
static TABLES: ([u8; ORDER], [usize; ORDER + 1]) = {
    let (mut powers, mut logs, mut value, mut n) = ([0; ORDER], [0; ORDER + 1], 1, 0);
    while n < ORDER {
        (powers[n], logs[value as usize]) = (value, n);
        value = if value & 0x20 == 0 { value << 1 } else { (value << 1) ^ 0x43 };
        n += 1;
    }
    (powers, logs)
};

fn power(n: usize) -> u8 {
    TABLES.0[n % ORDER]
}

fn log(value: u8) -> usize {
    TABLES.1[usize::from(value & 0x3F)]
}

fn multiply(a: u8, b: u8) -> u8 {
    if a == 0 || b == 0 { 0 } else { power(log(a) + log(b)) }
}

fn divide(a: u8, b: u8) -> u8 {
    multiply(a, power(ORDER - log(b)))
}

/// The value at `x` of the polynomial with these coefficients, highest first.
fn evaluate<'a>(coefficients: impl Iterator<Item = &'a u8>, x: u8) -> u8 {
    coefficients.fold(0, |sum, coefficient| multiply(sum, x) ^ coefficient)
}

/// The coefficient of x^n in the product of two polynomials, each lowest first.
fn product_term(a: &[u8], b: &[u8], n: usize) -> u8 {
    a.iter().zip(b[..=n].iter().rev()).fold(0, |sum, (&a, &b)| sum ^ multiply(a, b))
}

/// `data` followed by `parity` symbols.
pub(super) fn encode(data: &[u8], parity: usize) -> Vec<u8> {
    let mut generator = vec![1];
    for root in (1..=parity).map(power) {
        generator.push(0);
        for i in (1..generator.len()).rev() {
            generator[i] ^= multiply(generator[i - 1], root);
        }
    }
    let mut word = data.to_vec();
    word.resize(data.len() + parity, 0);
    for i in 0..data.len() {
        let factor = word[i];
        for (symbol, &term) in word[i..].iter_mut().zip(&generator) {
            *symbol ^= multiply(term, factor);
        }
    }
    word[..data.len()].copy_from_slice(data);
    word
}

/// Corrects up to `parity / 2` symbols and says how many. After `None` the word is worthless.
pub(super) fn correct(word: &mut [u8], parity: usize) -> Option<usize> {
    let syndromes: Vec<u8> = (1..=parity).map(|n| evaluate(word.iter(), power(n))).collect();
    let (locator, errors) = error_locator(&syndromes);
    let evaluator: Vec<u8> = (0..parity).map(|n| product_term(&locator, &syndromes, n)).collect();
    let mut corrected = 0;
    for (place, symbol) in word.iter_mut().rev().enumerate() {
        let x = power(ORDER - place);
        if evaluate(locator.iter().rev(), x) == 0 {
            // Forney. In this field only the odd terms survive in the derivative.
            let slope = evaluate(locator.iter().skip(1).step_by(2).rev(), multiply(x, x));
            *symbol ^= divide(evaluate(evaluator.iter().rev(), x), slope);
            corrected += 1;
        }
    }
    (corrected == errors && 2 * errors <= parity).then_some(errors)
}

/// Berlekamp-Massey: the locator, lowest coefficient first, and the number of errors it implies.
fn error_locator(syndromes: &[u8]) -> (Vec<u8>, usize) {
    let mut locator = vec![0; syndromes.len() + 1];
    locator[0] = 1;
    let (mut previous, mut previous_discrepancy, mut errors) = (locator.clone(), 1, 0);
    for n in 0..syndromes.len() {
        previous.insert(0, 0);
        let discrepancy = product_term(&locator, syndromes, n);
        let factor = divide(discrepancy, previous_discrepancy);
        let next = locator.iter().zip(&previous).map(|(&a, &b)| a ^ multiply(factor, b)).collect();
        let before = std::mem::replace(&mut locator, next);
        if discrepancy != 0 && 2 * errors <= n {
            (previous, previous_discrepancy, errors) = (before, discrepancy, n + 1 - errors);
        }
    }
    (locator, errors)
}

/// Four symbols for every three bytes.
pub(super) fn to_symbols(bytes: &[u8]) -> Vec<u8> {
    let split = |&[a, b, c]: &[u8; 3]| {
        [18, 12, 6, 0].map(|shift| (u32::from_be_bytes([0, a, b, c]) >> shift) as u8 & 0x3F)
    };
    bytes.as_chunks().0.iter().flat_map(split).collect()
}

pub(super) fn to_bytes(symbols: &[u8]) -> Vec<u8> {
    let join = |&[a, b, c, d]: &[u8; 4]| [a << 2 | b >> 4, b << 4 | c >> 2, c << 6 | d];
    symbols.as_chunks().0.iter().flat_map(join).collect()
}
