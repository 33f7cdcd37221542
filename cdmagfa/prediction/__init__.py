"""Large-system theory. (The name `cdmagfa.theory` belongs to the public function.)"""
