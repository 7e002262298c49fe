use super::*;

#[test]
fn both_encodings_agree_with_plain_registers() {
    let mut random = fastrand::Rng::with_seed(1);
    for (max_sparse, max_value) in [(0, 51), (200, 3), (20_000, 2), (20_000, 32), (20_000, 33)] {
        let mut bytes = empty();
        let mut model = [0; REGISTERS];
        let mut sketch = Sketch::new(&mut bytes).unwrap();
        for _ in 0..2000 {
            let spread = random.choice([50, 1000, REGISTERS]).unwrap();
            let index = random.usize(..spread);
            let value = random.u8(1..=max_value);
            assert_eq!(
                sketch.raise(index, value, max_sparse),
                Ok(model[index] < value)
            );
            model[index] = model[index].max(value);
        }
        assert_eq!(sketch.is_dense(), max_sparse < 20_000 || max_value > 32);
        assert_eq!(
            (sketch.registers(), sketch.count()),
            (Ok(model), Ok(estimate(&model)))
        );
    }
}

#[test]
fn a_damaged_sketch_is_refused_or_works() {
    let mut random = fastrand::Rng::with_seed(2);
    let mut sound = empty();
    for element in 0..40 {
        Sketch(&mut sound).add(&[element], 3000).unwrap();
    }
    for _ in 0..5000 {
        let mut bytes = sound.clone();
        bytes[random.usize(..sound.len())] = random.u8(..);
        bytes.resize(sound.len() + random.usize(..3) - 1, random.u8(..));
        let before = bytes.clone();
        let Ok(mut sketch) = Sketch::new(&mut bytes) else {
            continue;
        };
        let is_sound = sketch.check().is_ok();
        assert_eq!(
            (sketch.count().is_ok(), sketch.registers().is_ok()),
            (is_sound, is_sound)
        );
        if sketch
            .add(&random.u64(..).to_le_bytes(), random.usize(..300))
            .is_err()
        {
            assert!(!is_sound && bytes == before);
        }
    }
}

#[test]
fn impossible_registers_have_an_estimate() {
    for value in [51, 63] {
        assert_eq!(estimate(&[value; REGISTERS]), i64::MAX);
    }
}
